package testserver

import (
	"os"
	"os/exec"
	"testing"
	"time"
)

// StartSidecar runs the executable that SIDECAR_COMMAND names, or skips the test if it is unset.
// It returns the target at once, so the caller has to wait for the socket as a gateway would.
func StartSidecar(t *testing.T, flags ...string) (target string) {
	executable := os.Getenv("SIDECAR_COMMAND")
	if executable == "" {
		t.Skip("SIDECAR_COMMAND is not set")
	}
	path := socketPath(t)
	sidecar := exec.CommandContext(t.Context(), executable, append([]string{"serve", "--listen", path, "--ready-made"}, flags...)...)
	sidecar.Env = append(os.Environ(), "PYTHONDONTWRITEBYTECODE=1")
	sidecar.Stderr = t.Output()
	sidecar.Cancel = func() error { return sidecar.Process.Signal(os.Interrupt) }
	sidecar.WaitDelay = 10 * time.Second
	if err := sidecar.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { sidecar.Wait() })
	return "unix://" + path
}
