from symred.cli.main import main

raise SystemExit(main())
