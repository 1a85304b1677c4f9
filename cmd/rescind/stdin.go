package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/rescind/rescind/internal/paste"
	"github.com/rescind/rescind/shared/textfile"
	"github.com/rescind/rescind/shared/token"
)

// stdinText returns a short standard input, without the white space around it.
func stdinText() (string, error) {
	const limit = 8 * token.MaxSize // It may be UTF-16, and have more than the token.
	data, err := io.ReadAll(io.LimitReader(os.Stdin, limit+1))
	if err != nil {
		return "", fmt.Errorf("reading standard input: %w", err)
	}
	if len(data) > limit {
		return "", errors.New("standard input is longer than any token")
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return "", fmt.Errorf("standard input: %w", err)
	}
	if text = strings.TrimSpace(text); text == "" {
		return "", usageError("standard input is empty")
	}
	return text, nil
}

// stdinToken returns the one JWT on standard input.
func stdinToken() (string, error) {
	text, err := stdinText()
	if err != nil {
		return "", err
	}
	readings, err := paste.Token(text)
	if err != nil {
		return "", usageError("standard input: %w", err)
	}
	return readings[0], nil
}
