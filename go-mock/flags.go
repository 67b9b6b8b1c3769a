package main

import (
	"errors"
	"flag"
	"fmt"
	"io"

	"policy-sidecar/go-mock/engine"
)

// commandFlags is a flag set that has the flags for reaching the executor.
type commandFlags struct {
	*flag.FlagSet
	target string
	tls    engine.TLSFiles
}

func newFlags(command string, stderr io.Writer) *commandFlags {
	f := &commandFlags{FlagSet: flag.NewFlagSet("go-mock "+command, flag.ContinueOnError)}
	f.SetOutput(stderr)
	f.StringVar(&f.target, "target", "", "the executor's `address`: unix:///path or host:port (required)")
	f.StringVar(&f.tls.CA, "tls-ca", "", "use TLS, and trust the certificates in this `file`")
	f.StringVar(&f.tls.Cert, "tls-cert", "", "the client's certificate `file`, for mutual TLS")
	f.StringVar(&f.tls.Key, "tls-key", "", "the client's key `file`")
	f.StringVar(&f.tls.ServerName, "tls-server-name", "", "the `name` in the server's certificate, if not the target's host")
	return f
}

func (f *commandFlags) parse(args []string) (engine.Options, error) {
	switch err := f.Parse(args); {
	case errors.Is(err, flag.ErrHelp):
		return engine.Options{}, err
	case err != nil:
		return engine.Options{}, errBadFlags
	case f.NArg() > 0:
		return engine.Options{}, fmt.Errorf("unexpected argument %q", f.Arg(0))
	case f.target == "":
		return engine.Options{}, errors.New("--target is required")
	}
	config, err := f.tls.Config()
	return engine.Options{Target: f.target, TLS: config}, err
}

func (f *commandFlags) given(name string) (found bool) {
	f.Visit(func(set *flag.Flag) { found = found || set.Name == name })
	return found
}
