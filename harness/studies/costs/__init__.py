"""The study behind `costs`."""
