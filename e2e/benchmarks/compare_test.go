package benchmarks

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// Each benchmark takes its own rounds, and prints ratios within the run. Use "make bench".

// A side is one of the things that are compared.
type side struct {
	name    string
	measure func() float64
	samples []float64
}

// interleave measures each side in turn, several times over, and prints the results.
func interleave(b *testing.B, unit string, rounds int, sides ...*side) {
	for round := range rounds {
		for i := range sides {
			s := sides[(i+round)%len(sides)] // So that none always follows the same other.
			s.samples = append(s.samples, undisturbed(b, s.measure))
		}
	}
	for _, s := range sides {
		say(b, "%-28s %10.0f %s (%.0f to %.0f)", s.name, quantile(s.samples, 0.5), unit, slices.Min(s.samples), slices.Max(s.samples))
	}
}

// undisturbed measures again, a few times, if the host of a virtual machine took over a
// tenth of the processors' time meanwhile. It says so if that never ends.
func undisturbed(b *testing.B, measure func() float64) (sample float64) {
	for range 4 {
		before := stolenSeconds()
		seconds := secondsFor(func() { sample = measure() })
		if stolen := stolenSeconds() - before; stolen <= max(0.02, 0.1*seconds*float64(runtime.NumCPU())) {
			return sample
		}
	}
	say(b, "the host is busy, and disturbed a sample")
	return sample
}

func stolenSeconds() float64 {
	return lab.Must(strconv.ParseFloat(strings.Fields(string(lab.Must(os.ReadFile("/proc/stat"))))[8], 64)) / 100
}

// compare prints the median of the rounds' ratios, which a machine's drift disturbs least.
func compare(b *testing.B, of, to *side) {
	ratios := make([]float64, len(of.samples))
	for i := range ratios {
		ratios[i] = of.samples[i] / to.samples[i]
	}
	say(b, "%s / %s = %.2f (quartiles %.2f and %.2f)", of.name, to.name, quantile(ratios, 0.5), quantile(ratios, 0.25), quantile(ratios, 0.75))
}

func quantile(samples []float64, q float64) float64 {
	return slices.Sorted(slices.Values(samples))[int(q*float64(len(samples)-1)+0.5)]
}

// say prints at once, and in full, as the benchmark's own log does not.
func say(b *testing.B, format string, args ...any) {
	fmt.Printf("%s: %s\n", strings.TrimPrefix(b.Name(), "Benchmark"), fmt.Sprintf(format, args...))
	b.ReportMetric(0, "ns/op")
}

func secondsFor(work func()) float64 {
	start := time.Now()
	work()
	return time.Since(start).Seconds()
}

func nanosecondsEach(b *testing.B, times int, succeeds func(i int) bool) func() float64 {
	done := 0
	return func() float64 {
		return secondsFor(func() {
			for range times {
				if done++; !succeeds(done) {
					b.Fatal("a reply was not the expected one")
				}
			}
		}) * 1e9 / float64(times)
	}
}

// plot draws the sides' medians and ranges in bin/NAME.svg. The side with Rescind stands out.
func plot(b *testing.B, name, title string, sides ...*side) {
	const left, width, row = 230.0, 400.0, 30
	var most float64
	for _, s := range sides {
		most = max(most, slices.Max(s.samples))
	}
	var svg strings.Builder
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" width="720" height="%d" font-family="sans-serif" font-size="14">`+"\n", 50+row*len(sides))
	fmt.Fprintf(&svg, `<rect width="100%%" height="100%%" fill="white"/><text x="12" y="24" font-weight="bold">%s</text>`+"\n", title)
	for i, s := range sides {
		y, median, fill := 40+row*i, quantile(s.samples, 0.5), "#b4bcc8"
		if strings.Contains(s.name, "Rescind") {
			fill = "#3b74d9"
		}
		x := func(value float64) float64 { return left + width*value/most }
		fmt.Fprintf(&svg, `<text x="12" y="%d">%s</text><rect x="%.0f" y="%d" width="%.0f" height="20" fill="%s"/>`, y+15, s.name, left, y, x(median)-left, fill)
		fmt.Fprintf(&svg, `<path d="M%.0f %dH%.0f" stroke="black"/><text x="708" y="%d" text-anchor="end">%.0f</text>`+"\n", x(slices.Min(s.samples)), y+10, x(slices.Max(s.samples)), y+15, median)
	}
	dir := filepath.Join(proc.Root(), "bin")
	lab.Check(b, os.MkdirAll(dir, 0o755))
	lab.Check(b, os.WriteFile(filepath.Join(dir, name+".svg"), []byte(svg.String()+"</svg>\n"), 0o644))
}
