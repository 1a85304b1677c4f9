package traefik_plugin

import (
	"os"
	"os/signal"
	"reflect"
	"sync"

	"github.com/rescind/rescind/shared/inproxy"
)

var watchingSignals = &sync.Once{}

// leaveOnShutdown has the followers say goodbye. Traefik tells a plugin nothing of its shutdown,
// so the plugin listens for the same signals as Traefik does.
func leaveOnShutdown() {
	stopping := make(chan os.Signal, 1)
	signal.Notify(stopping, os.Interrupt, sigterm())
	go leaveOn(stopping)
}

func leaveOn(stopping chan os.Signal) {
	<-stopping
	signal.Stop(stopping)
	inproxy.Leave()
}

// sigterm returns syscall.SIGTERM, which a plugin cannot name without useUnsafe.
func sigterm() os.Signal {
	number := reflect.New(reflect.TypeOf(os.Interrupt)).Elem()
	number.SetInt(15)
	return number.Interface().(os.Signal)
}
