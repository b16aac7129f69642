"""The subcommands that run on the device. Each has `add_arguments(parser)` and `run(args)`."""
