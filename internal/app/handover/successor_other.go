//go:build !linux

package handover

import "syscall"

func processAttributes() *syscall.SysProcAttr { return nil }
