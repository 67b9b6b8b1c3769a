package main

import (
	"os"
	"runtime"
	"runtime/debug"
)

// Never touched, so it takes no memory; it only puts off the collector, whose pauses would be
// counted as the server's latency.
var ballast []byte

// tuneRuntimeForLoad leaves as much of the machine as it can to the server under test.
// GOMAXPROCS and GOGC in the environment win.
func tuneRuntimeForLoad() {
	if os.Getenv("GOMAXPROCS") == "" {
		// More processors mostly spin and wake each other.
		runtime.GOMAXPROCS(1)
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(200)
		ballast = make([]byte, 16<<20)
	}
}
