"""The subcommands that make and judge models."""
