from geocrust.cli.main import main

main(prog_name="geocrust")
