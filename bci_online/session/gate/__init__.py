"""The one gate that every command to a device passes, and the record of what it did."""
