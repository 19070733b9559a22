"""One function for each question. Scripts, the command and the widgets all call these."""
