// Command go-mock stands in for WSO2 API Platform's policy engine.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
)

const usage = `usage: go-mock COMMAND [flags]

  load      drive an executor with calls, check the replies and measure
  gateway   serve HTTP through a chain of policies

Each command explains itself with --help.
`

const exitFailed, exitUnusable = 1, 2

var (
	errRunFailed = errors.New("the run failed")
	// The flag package has already told the user what is wrong.
	errBadFlags = errors.New("bad flags")
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // A second signal ends the process at once.
	if len(os.Args) > 1 && os.Args[1] == "load" {
		tuneRuntimeForLoad()
	}
	os.Exit(run(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) (exitCode int) {
	var command string
	if len(args) > 0 {
		command = args[0]
	}
	var err error
	switch command {
	case "load":
		err = loadCommand(ctx, args[1:], stdout, stderr)
	case "gateway":
		err = gatewayCommand(ctx, args[1:], stderr)
	case "help", "-h", "--help":
		fmt.Fprint(stdout, usage)
	default:
		fmt.Fprint(stderr, usage)
		return exitUnusable
	}
	switch {
	case err == nil, errors.Is(err, flag.ErrHelp):
		return 0
	case errors.Is(err, errRunFailed):
		return exitFailed
	case !errors.Is(err, errBadFlags):
		fmt.Fprintln(stderr, "go-mock:", err)
	}
	return exitUnusable
}
