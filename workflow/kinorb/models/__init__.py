"""What a GPS or laser range should read."""
