"""What the controller and the agents agree on: messages, their codec and the UDP channel.

Internal. The public API is the `ezsegway` package.
"""
