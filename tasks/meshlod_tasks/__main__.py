from meshlod_tasks.cli import main

main(prog_name="meshlod")
