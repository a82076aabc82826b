"""`python -m mmpad_plugin` is the `mmpad` command."""

from mmpad_plugin._cli import main

if __name__ == "__main__":
    main()
