// Package load drives an executor with calls, checks every reply and measures the outcome.
package load

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"slices"
	"time"

	"policy-sidecar/go-mock/engine"
	"policy-sidecar/go-mock/internal/strictjson"
)

// Plan describes a run.
type Plan struct {
	Client  engine.Options
	Classes []Class
	// Pace is shared by the weighted classes. Its arrivals are also the default of the others.
	Pace
	Warmup time.Duration
	// Duration may be zero if Count is not.
	Duration time.Duration
	Count    int64
	Timeout  time.Duration
	// Wait bounds the connection and the InitPolicy calls.
	Wait time.Duration
	// MaxInFlight bounds each open loop.
	MaxInFlight     int64
	Seed            uint64
	ReconnectEvery  time.Duration
	AllowErrors     []string
	NoCancelReplies bool
	// Progress gets a line each second, unless it is nil.
	Progress io.Writer
}

// Pace is a closed loop of Callers, or an open loop of Rate calls a second.
type Pace struct {
	Callers   int     `json:"callers"`
	Rate      float64 `json:"rate"`
	Arrivals  string  `json:"arrivals"`
	BurstSize int     `json:"burst_size"`
}

// Class is one kind of call, with figures of its own.
type Class struct {
	Name     string            `json:"name"`
	Policy   string            `json:"policy"`
	Params   map[string]any    `json:"params"`
	Phase    string            `json:"phase"`
	BodyFile string            `json:"body_file"`
	Headers  map[string]string `json:"headers"`
	Timeout  string            `json:"timeout"`
	Route    string            `json:"route"`
	// From and Until limit a class's own open loop to part of the run. They count from the run's start.
	From  string `json:"from"`
	Until string `json:"until"`
	Pace
	Weight float64 `json:"weight"`
	Expect Expect  `json:"expect"`
}

// ReadMix reads the classes of a mix file.
func ReadMix(path string) ([]Class, error) {
	var mix struct {
		Classes []Class `json:"classes"`
	}
	if err := strictjson.ReadFile(path, &mix); err != nil {
		return nil, err
	}
	for i, c := range mix.Classes {
		if c.BodyFile != "" && !filepath.IsAbs(c.BodyFile) {
			mix.Classes[i].BodyFile = filepath.Join(filepath.Dir(path), c.BodyFile)
		}
	}
	return mix.Classes, nil
}

func (p *Plan) check() error {
	switch {
	case len(p.Classes) == 0 || len(p.Classes) > math.MaxUint16:
		return errors.New("a run needs 1 to 65535 classes")
	case min(p.Duration, p.Warmup, p.ReconnectEvery) < 0 || p.Count < 0:
		return errors.New("durations and the count must not be negative")
	case p.Duration == 0 && p.Count == 0:
		return errors.New("a run needs a duration or a count")
	case p.MaxInFlight < 1:
		return errors.New("max-in-flight must be at least 1")
	}
	return p.Pace.check()
}

const maxCallers, minRate, maxRate = 1e6, 1e-3, 1e7

func (p Pace) check() error {
	switch {
	case p.Callers < 0 || p.Callers > maxCallers:
		return fmt.Errorf("callers must be from 1 to %.0f", maxCallers)
	case p.Rate != 0 && !(p.Rate >= minRate && p.Rate <= maxRate):
		return fmt.Errorf("rate must be from %g to %.0f", minRate, maxRate)
	case (p.Callers > 0) == (p.Rate > 0):
		return errors.New("give either callers or rate")
	case !slices.Contains([]string{"poisson", "uniform", "burst"}, p.Arrivals):
		return fmt.Errorf("arrivals must be poisson, uniform or burst, not %q", p.Arrivals)
	case p.BurstSize < 1 || p.BurstSize > maxCallers:
		return fmt.Errorf("the burst size must be from 1 to %.0f", maxCallers)
	}
	return nil
}

// withDefaults fills in what the class leaves to the plan.
func (c Class) withDefaults(p *Plan) (Class, error) {
	c.Name = cmp.Or(c.Name, c.Policy)
	c.Timeout = cmp.Or(c.Timeout, p.Timeout.String())
	if c.BodyFile != "" {
		c.Phase = cmp.Or(c.Phase, "request_body")
	}
	c.Phase = cmp.Or(c.Phase, "request_headers")
	if c.Expect.OnlyErrors && len(c.Expect.Errors) == 0 {
		c.Expect.Errors = []string{anyErrorType}
	}
	c.Expect.Errors = slices.Concat(c.Expect.Errors, p.AllowErrors)
	if p.ReconnectEvery > 0 {
		c.Expect.Errors = append(c.Expect.Errors, disconnected)
	}
	switch {
	case c.Policy == "":
		return c, errors.New("no policy is named")
	case c.From+c.Until != "" && c.Rate == 0:
		return c, errors.New("from and until need a rate")
	case c.Weight < 0:
		return c, errors.New("weight must be above 0")
	case c.Pace == Pace{}:
		c.Weight = cmp.Or(c.Weight, 1)
		return c, nil
	case c.Weight > 0:
		return c, errors.New("weight excludes callers, rate, arrivals and burst_size")
	}
	c.Arrivals, c.BurstSize = cmp.Or(c.Arrivals, p.Arrivals), cmp.Or(c.BurstSize, p.BurstSize)
	return c, c.Pace.check()
}
