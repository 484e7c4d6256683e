#!/bin/bash
# The guest's first process: runs the tests that /tests names and powers off.
export PATH=/usr/bin:/usr/sbin:/bin:/sbin:/busybox
export XDPCLS=build/xdpcls VMTEST=1 JOBS=1 TIMEOUT=240

mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
mount -t tmpfs tmpfs /tmp
ln -s /proc/self/fd /dev/fd
ln -s /proc/self/fd/0 /dev/stdin
for module in /modules/*.ko; do
	insmod "$module"
done
# A story borrows the virtio cards from this namespace.
touch /cards
mount --bind /proc/self/ns/net /cards

mapfile -t tests </tests
verdict=failed
RESULTS=/tmp/results /xdpcls/tests/run "${tests[@]}" && verdict=passed
sed 's/^/vmtest: result /' /tmp/results
echo "vmtest: the guest $verdict"
poweroff -f
