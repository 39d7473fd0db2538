"""ezsegway as a service: setting it up, running its controller, and talking to that."""
