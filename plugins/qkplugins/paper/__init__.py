"""The cases of Ungar, Cygorek and Axt, arXiv:1703.04435."""
