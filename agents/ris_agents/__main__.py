from ris_agents.cli import main

main()
