"""What reaches the disk: model file, recording, session folder and BIDS."""
