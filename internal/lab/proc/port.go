package proc

import (
	"math/rand/v2"
	"net"
	"strconv"
	"sync"
	"syscall"
)

// Ports are taken in turn from below the range that the system hands to clients, so that one
// stays free while its server restarts. Packages' tests may run side by side, so each process
// claims blocks of its own, by listening on the first port of each.
const (
	firstPort = 11000
	blockSize = 250
	blocks    = 80
)

var ports struct {
	sync.Mutex
	claims []net.Listener
	last   int
}

// FreePort returns a loopback port that nothing listens on.
func FreePort() int {
	ports.Lock()
	defer ports.Unlock()
	for {
		if ports.last++; len(ports.claims) == 0 || ports.last%blockSize == 0 {
			ports.last = claimBlock() + 1
		}
		if IsFree(ports.last) {
			return ports.last
		}
	}
}

func claimBlock() int {
	for _, block := range rand.Perm(blocks) {
		first := firstPort + block*blockSize
		if claim, err := net.Listen("tcp", Address(first)); err == nil {
			ports.claims = append(ports.claims, claim)
			return first
		}
	}
	panic("every block of ports is taken")
}

// IsFree reports whether a loopback port can be listened on.
func IsFree(port int) bool {
	// A child that is being started would hold the socket open for a moment, and seem to be the server.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	socket, err := net.Listen("tcp", Address(port))
	return err == nil && socket.Close() == nil
}

// Address returns a port's loopback address.
func Address(port int) string {
	return "127.0.0.1:" + strconv.Itoa(port)
}
