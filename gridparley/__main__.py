from gridparley.cli import main

main(prog_name="gridparley")
