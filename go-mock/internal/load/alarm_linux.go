package load

import (
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// An alarm sleeps on a timerfd. Go's own timers round an idle wait up to a millisecond, and
// nanosleep would keep the scheduler's processor from the goroutines that read replies.
type alarm struct {
	file *os.File
	raw  syscall.RawConn
}

func newAlarm() (*alarm, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("timerfd_create", err)
	}
	file := os.NewFile(uintptr(fd), "timerfd")
	raw, err := file.SyscallConn()
	return &alarm{file, raw}, err
}

// sleepUntil returns false if the alarm was closed first.
func (a *alarm) sleepUntil(at time.Time) bool {
	var failure error
	// Read calls this again whenever the timer fires. Setting a timerfd clears it, so it is never read.
	err := a.raw.Read(func(fd uintptr) bool {
		left := time.Until(at)
		if left > 0 {
			failure = unix.TimerfdSettime(int(fd), 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(left))}, nil)
		}
		return left <= 0 || failure != nil
	})
	return err == nil && failure == nil
}

func (a *alarm) close() { a.file.Close() }
