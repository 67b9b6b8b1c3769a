package load

import (
	"os"
	"syscall"
	"time"
	"unsafe"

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
	var failure syscall.Errno
	// Read calls this again whenever the timer fires. Setting a timerfd clears it, so it is never read.
	err := a.raw.Read(func(fd uintptr) bool {
		left := time.Until(at)
		if left > 0 {
			// A raw call, because an ordinary one would wake the runtime's monitor thread each time.
			setting := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(left))}
			_, _, failure = unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, fd, 0, uintptr(unsafe.Pointer(&setting)), 0, 0, 0)
		}
		return left <= 0 || failure != 0
	})
	return err == nil && failure == 0
}

func (a *alarm) close() { a.file.Close() }
