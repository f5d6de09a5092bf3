"""``python -m sbts_torch``, which is how torchrun starts the command."""

from sbts_torch.cli.main import main

main()
