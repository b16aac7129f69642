"""tagwatch accept: take the present behaviour of drifted tags as their normal."""

import argparse

from tagwatch.daemon.control import add_request_arguments, request


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_request_arguments(parser)
    parser.add_argument("tags", nargs="+", metavar="TAG", help="a tag with a drift alarm, or all")


def run(args: argparse.Namespace) -> int:
    return request(args, action="accept", tags=args.tags)
