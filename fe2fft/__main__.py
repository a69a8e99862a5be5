"""`python -m fe2fft` is the `fe2fft` command."""

from fe2fft.cli import main

if __name__ == "__main__":
    main()
