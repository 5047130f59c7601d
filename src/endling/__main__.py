from endling.tui.commands import main

main()
