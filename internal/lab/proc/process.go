// Package proc runs real programs on loopback, for the tests and the demo.
package proc

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"
)

// Command says how to run a program.
type Command struct {
	Path string
	Args []string
	Dir  string // Its log is kept here too.
	Env  []string
	Port int // It has started once it listens here.
	// Patience is how long that may take, if more than a minute.
	Patience time.Duration
}

// Process is a program that is running, or has run.
type Process struct {
	Command
	cmd    *exec.Cmd
	log    string
	exited chan struct{}
	err    error
}

// Start runs the command and waits until it listens.
func (c Command) Start() (*Process, error) {
	log, err := os.CreateTemp(c.Dir, filepath.Base(c.Path)+"-*.log")
	if err != nil {
		return nil, err
	}
	defer log.Close()
	p := &Process{Command: c, cmd: exec.Command(c.Path, c.Args...), log: log.Name(), exited: make(chan struct{})}
	p.cmd.Dir, p.cmd.Env, p.cmd.Stdout, p.cmd.Stderr = c.Dir, append(os.Environ(), c.Env...), log, log
	p.cmd.SysProcAttr = ownGroup()
	if err := p.cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		p.err = p.cmd.Wait()
		close(p.exited)
	}()

	err = Await(max(c.Patience, time.Minute), func() bool {
		conn, err := net.Dial("tcp", Address(c.Port))
		return (err == nil && conn.Close() == nil) || p.Exited()
	})
	if err != nil || p.Exited() {
		p.Kill()
		return nil, fmt.Errorf("%s did not start (%w):\n%s", filepath.Base(c.Path), errors.Join(err, p.err), p.Log())
	}
	return p, nil
}

// Log returns all that the process has printed.
func (p *Process) Log() string {
	data, _ := os.ReadFile(p.log)
	return string(bytes.TrimSpace(data))
}

// Pid returns the process's id.
func (p *Process) Pid() int {
	return p.cmd.Process.Pid
}

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(signal os.Signal) {
	_ = p.cmd.Process.Signal(signal)
}

// Wait returns how the process ended. It kills one that takes more than half a minute.
func (p *Process) Wait() error {
	select {
	case <-p.exited:
	case <-time.After(30 * time.Second):
		p.Kill()
	}
	return p.err
}

// Stop ends the process as an operator would.
func (p *Process) Stop() error {
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

// Kill ends the process and its children as a crash would.
func (p *Process) Kill() {
	if !p.Exited() {
		_ = syscall.Kill(-p.Pid(), syscall.SIGKILL)
	}
	<-p.exited
}

// Await waits for a condition.
func Await(timeout time.Duration, holds func() bool) error {
	for deadline := time.Now().Add(timeout); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			return fmt.Errorf("still waiting after %s", timeout)
		}
	}
	return nil
}
