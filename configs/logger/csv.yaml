# metrics.csv is always written, so this logger adds nothing.
{}
