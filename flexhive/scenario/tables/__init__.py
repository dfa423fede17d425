"""Reading series, meters and charging sessions from users' files."""
