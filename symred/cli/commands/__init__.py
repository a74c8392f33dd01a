"""One module for each subcommand, with `add_arguments(parser)` and `run(args)`. Its docstring is its help.

They are all imported to build the help, so they reach the rest of symred through the lazy `import symred`,
or import it inside `run`.
"""
