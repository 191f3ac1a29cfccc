"""The board protocols on Linux's device files, and the daemon's side of systemd."""
