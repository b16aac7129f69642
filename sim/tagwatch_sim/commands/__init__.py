"""The subcommands that need a fake plant."""
