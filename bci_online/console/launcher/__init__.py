"""`bci-online gui`: the commands, for someone who avoids terminals."""
