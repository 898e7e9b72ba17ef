"""One manoeuvre: its controller, the programs that find it and its certificate."""
