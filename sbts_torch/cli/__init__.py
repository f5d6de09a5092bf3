"""The ``sbts`` command. Heavy imports wait inside functions, so that help is instant."""
