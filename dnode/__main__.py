from dnode.cli.main import main

raise SystemExit(main())
