// Package fuzz tries every parser that the project wrote. "go test" gives each a short seeded
// run, and "go test -fuzz NAME" an open-ended one.
package fuzz

import (
	"math/rand/v2"
	"strings"
	"testing"
)

// pieces are what parsers tend to trip over.
var pieces = []string{
	"%", "%2e", "%2F", "%25", "%00", "\x00", "\xff", "\ufeff", "\r\n", "\t", " ", `"`, `\`, ".", "..", "/", ";", ",", "=", "&",
	"{", "}", "[", "]", ":", "null", "-1", "1e999", "9223372036854775808", `{"a":`, `""`, "true",
}

// fuzz holds the property to so many seeded mutations of the samples, and then hands it to the fuzzer.
func fuzz(f *testing.F, mutations int, samples []string, property func(t *testing.T, input string)) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, sample := range samples {
		f.Add(sample)
	}
	for range mutations {
		input := samples[random.IntN(len(samples))]
		for range 1 + random.IntN(3) {
			from := random.IntN(len(input) + 1)
			to := min(len(input), from+random.IntN(2)*random.IntN(8))
			insert := []string{pieces[random.IntN(len(pieces))], "", strings.Repeat(input[from:to], 2), string([]byte{byte(random.Uint32())})}
			input = input[:from] + insert[random.IntN(len(insert))] + input[to:]
		}
		f.Add(input)
	}
	f.Fuzz(property)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
