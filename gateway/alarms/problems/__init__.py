"""What is wrong on a site: the rules that tell, the one list of problems, and who answers for each. No I/O."""
