package load

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

func TestArrivalsHaveTheirRateAndShape(t *testing.T) {
	// The gaps' standard deviation, in units of their mean, tells the three apart.
	for kind, wantDeviation := range map[string]float64{"uniform": 0, "poisson": 1, "burst": 3} {
		var n, squares float64
		var last time.Duration
		for due := range arrivals(Pace{Rate: 1000, Arrivals: kind, BurstSize: 10}, rand.New(rand.NewPCG(1, 0))) {
			if due >= 100*time.Second {
				break
			}
			n, squares, last = n+1, squares+math.Pow(milliseconds(due-last)-1, 2), due
		}
		if deviation := math.Sqrt(squares / n); math.Abs(n-100_000) > 1000 || math.Abs(deviation-wantDeviation) > 0.03 {
			t.Errorf("%s: %v calls, deviation %v", kind, n, deviation)
		}
	}
}

func TestWeightsShareOutCallsAndCallers(t *testing.T) {
	classes := []*class{{Class: Class{Weight: 300}}, {Class: Class{Weight: 100}}, {Class: Class{Weight: 1}}}
	shareCallers(classes, 9)
	if got := [3]int{classes[0].Callers, classes[1].Callers, classes[2].Callers}; got != [3]int{6, 2, 1} {
		t.Errorf("callers: %v", got)
	}
	draws, random := map[*class]int{}, rand.New(rand.NewPCG(1, 0))
	for range 40_100 {
		draws[drawClass(classes, random)]++
	}
	if n := draws[classes[1]]; n < 9700 || n > 10_300 {
		t.Errorf("a quarter of the weight drew %d", n)
	}
}

func TestPercentilesOfKnownLatencies(t *testing.T) {
	latencies := newTally()
	for ms := range 1000 {
		latencies.latency.add(time.Duration(ms+1) * time.Millisecond)
	}
	f := latencies.figures(time.Second)
	for want, got := range map[float64]float64{500: f.P50Ms, 900: f.P90Ms, 990: f.P99Ms, 999: f.P999Ms, 1000: f.MaxMs, 500.5: f.MeanMs} {
		if math.Abs(got-want) > want/1000 {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

func TestTheWindowDecidesWhatCounts(t *testing.T) {
	r, c := newRecorder(&Plan{Classes: make([]Class, 1)}), &class{}
	r.start = time.Now()
	at := func(ms time.Duration) time.Time { return r.start.Add(ms * time.Millisecond) }
	r.end = at(200)
	r.record(c, at(-90), at(-80), true, verdict{})
	r.record(c, at(-900), at(10), true, verdict{}) // Throughput, but no latency.
	r.record(c, at(100), at(110), true, verdict{})
	r.record(c, at(190), at(220), true, verdict{}) // Latency, but no throughput.
	r.record(c, at(0), at(150), true, verdict{errorType: "timeout"})
	got := r.report([]*class{c})
	if got.RPS != 10 || got.MeanMs != 20 || got.MaxMs != 30 || got.Calls != 3 || got.Errors != 1 ||
		got.TotalCalls != 5 || got.TotalOK != 4 || [2]int64(got.Timeline) != [2]int64{1, 1} {
		t.Errorf("got %+v", got.Figures)
	}
}

func TestTheAlarmIsNeverEarlyAndCanBeClosed(t *testing.T) {
	a, err := newAlarm()
	if err != nil {
		t.Fatal(err)
	}
	for range 50 {
		if at := time.Now().Add(200 * time.Microsecond); !a.sleepUntil(at) || time.Now().Before(at) {
			t.Fatal("woke early")
		}
	}
	time.AfterFunc(time.Millisecond, a.close)
	if a.sleepUntil(time.Now().Add(time.Hour)) {
		t.Error("a closed alarm rang")
	}
}
