"""The simulated participant and the virtual rig."""
