"""Each link turns its wire into requests, and snapshots into its wire. None touches a chip."""
