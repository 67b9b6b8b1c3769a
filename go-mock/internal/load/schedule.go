package load

import (
	"iter"
	"math/rand/v2"
	"time"
)

// arrivals yields when each call is due. It never looks at a clock, so delays cannot thin the load.
func arrivals(pace Pace, random *rand.Rand) iter.Seq[time.Duration] {
	return func(yield func(time.Duration) bool) {
		var seconds float64
		for n := 0; ; n++ {
			switch pace.Arrivals {
			case "poisson":
				seconds += random.ExpFloat64() / pace.Rate
			case "uniform":
				seconds = float64(n) / pace.Rate
			case "burst":
				seconds = float64(n-n%pace.BurstSize) / pace.Rate
			}
			if !yield(time.Duration(seconds * float64(time.Second))) {
				return
			}
		}
	}
}

// drawClass picks a class with a chance in proportion to its weight.
func drawClass(classes []*class, random *rand.Rand) *class {
	if len(classes) == 1 {
		return classes[0]
	}
	var total float64
	for _, c := range classes {
		total += c.Weight
	}
	point := random.Float64() * total
	for _, c := range classes {
		if point -= c.Weight; point < 0 {
			return c
		}
	}
	return classes[len(classes)-1]
}

// shareCallers divides callers by weight. Every class gets at least one.
func shareCallers(classes []*class, callers int) {
	for range max(callers, len(classes)) {
		neediest := classes[0]
		for _, c := range classes {
			if float64(c.Callers)/c.Weight < float64(neediest.Callers)/neediest.Weight {
				neediest = c
			}
		}
		neediest.Callers++
	}
}
