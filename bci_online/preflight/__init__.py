"""The checks of `bci-online doctor`: is this computer ready for a participant?"""
