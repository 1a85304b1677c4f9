package lab

import (
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/rescind/rescind/internal/lab/proc"
)

// A Link is a TCP connection that a test can break: a proxy to a loopback port. Given several, it
// takes them in turn for each new connection, as a Service in Kubernetes does.
type Link struct {
	Port int
	// Carried counts the bytes of both directions.
	Carried atomic.Int64
	// EndAfter, unless it is 0, ends each connection whose server has sent more than so many bytes.
	EndAfter atomic.Int64
	// Tap, if it is set, sees what clients send. If it returns false, the connection ends in place of that.
	Tap atomic.Pointer[func(sent []byte) bool]

	mu     sync.Mutex
	moving *sync.Cond
	paused bool
	cut    bool
	conns  map[net.Conn]bool // Clients' ends.
}

func NewLink(t testing.TB, targets ...int) *Link {
	l := &Link{Port: proc.FreePort(), conns: map[net.Conn]bool{}}
	l.moving = sync.NewCond(&l.mu)
	socket := Must(net.Listen("tcp", proc.Address(l.Port)))
	t.Cleanup(func() { socket.Close(); l.set(false, true) })
	go func() {
		for turn := 0; ; turn++ {
			client, err := socket.Accept()
			if err != nil {
				return
			}
			go l.carry(client, targets[turn%len(targets)])
		}
	}()
	return l
}

// Pause holds all bytes back, as a partition does. sever resets connections and refuses new ones.
func (l *Link) Pause() { l.set(true, false) }

func (l *Link) Sever() { l.set(false, true) }

func (l *Link) Restore() { l.set(false, false) }

func (l *Link) set(paused, cut bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.paused, l.cut = paused, cut
	if cut {
		for conn := range l.conns {
			conn.Close()
		}
	}
	l.moving.Broadcast()
}

func (l *Link) Connections() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.conns)
}

// passable waits out a pause.
func (l *Link) passable() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.paused {
		l.moving.Wait()
	}
	return !l.cut
}

func (l *Link) carry(client net.Conn, target int) {
	l.mu.Lock()
	l.conns[client] = true
	l.mu.Unlock()
	defer func() {
		client.Close()
		l.mu.Lock()
		delete(l.conns, client)
		l.mu.Unlock()
	}()
	server, err := net.Dial("tcp", proc.Address(target))
	if err != nil {
		return
	}
	go l.pump(server, client, true)
	l.pump(client, server, false)
}

func (l *Link) pump(to, from net.Conn, fromClient bool) {
	defer to.Close()
	buffer, sent := make([]byte, 32<<10), int64(0)
	for {
		n, err := from.Read(buffer)
		if !l.passable() || err != nil {
			return
		}
		if tap := l.Tap.Load(); fromClient && tap != nil && !(*tap)(buffer[:n]) {
			return
		}
		if sent += int64(n); !fromClient && l.EndAfter.Load() != 0 && sent > l.EndAfter.Load() {
			return
		}
		l.Carried.Add(int64(n))
		if _, err := to.Write(buffer[:n]); err != nil {
			return
		}
	}
}
