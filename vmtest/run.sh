#!/bin/bash
# usage: [KERNELS="6.1 ..."] vmtest/run.sh TEST... -- FILE...
# Boots each kernel of vmtest/kernels under QEMU and runs the tests in it. The FILEs are what
# else the tests need from this tree.
set -euo pipefail
cd "$(dirname "$0")/.."
export PATH=$PATH:/usr/sbin:/sbin

cache=build/vmtest
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# Busybox stands in for every other tool.
host_tools=(bash ethtool ip nft unshare nsenter mount setpriv strace timeout wg xdp-loader)
host_files=(/etc/services /etc/protocols /usr/lib/x86_64-linux-gnu/bpf/xdp-dispatcher.o)

newest_package() {
	apt-cache pkgnames linux-image- | grep -E "$1" | sort -V | tail -n 1
}

# Leaves vmlinuz and modules/, numbered in the order of vmtest/modules, in $cache/NAME.
fetch_kernel() {
	local name=$1 pattern=$2 stage=$work/$1 package module found order=100
	[[ ! $cache/$name/vmlinuz -nt vmtest/modules || ! $cache/$name/vmlinuz -nt vmtest/kernels ]] ||
		return 0
	package=$(newest_package "$pattern") ||
		{ scripts/as-root apt-get -qq update && package=$(newest_package "$pattern"); } ||
		{ echo "no package fits $pattern; add bookworm-security to the sources of apt" && return 1; }
	mkdir -p "$stage/kept/modules" "$cache"
	(cd "$stage" && apt-get -qq -o APT::Sandbox::User="$(id -un)" download "$package")
	dpkg-deb -x "$stage"/*.deb "$stage/all"
	while read -r module; do
		found=$(find "$stage/all" -name "$module.ko" -o -name "$module.ko.xz")
		[[ -z $found ]] || xz -dcf "$found" >"$stage/kept/modules/$order-$module.ko"
		order=$((order + 1))
	done <vmtest/modules
	cp "$stage"/all/boot/vmlinuz-* "$stage/kept/vmlinuz"
	rm -rf "${cache:?}/$name"
	mv "$stage/kept" "$cache/$name"
}

libraries_of() {
	{ ldd "$@" 2>/dev/null || true; } | grep -P '^\t' | grep -oE '/[^ ]+' | sort -u
}

pack() {
	(cd "$1" && find "${2:-.}" | cpio --quiet -o -H newc -R 0:0)
}

pack_userland() {
	local root=$work/root tools libraries applet
	mkdir -p "$root"/{bin,busybox,dev,proc,run,sys,tmp,usr/bin,xdpcls}
	mapfile -t tools < <(type -P "${host_tools[@]}")
	mapfile -t libraries < <(libraries_of "${tools[@]}" "$@")
	cp -L "${tools[@]}" "$root/usr/bin"
	cp -L --parents "${libraries[@]}" "${host_files[@]}" "$root"
	cp -r --parents tests/run "$@" "$root/xdpcls"
	cp "$(type -P busybox)" "$root/bin"
	for applet in $(busybox --list); do
		ln -s /bin/busybox "$root/busybox/$applet"
	done
	ln -s /usr/bin/bash "$root/bin/bash"
	ln -s /usr/bin/bash "$root/bin/sh"
	cp vmtest/init.sh "$root/init"
	pack "$root" >"$work/userland.cpio"
}

# Prints the tests, less those that vmtest/tests gives to another kernel.
tests_of() {
	local test kernel
	for test in "${tests[@]}"; do
		kernel=$(awk -v test="${test#build/plain/}" '$1 == test || $1 == test ".c" { print $2 }' vmtest/tests)
		[[ -z ${FULL:-}${KERNELS:-} && ${kernel:-$1} != "$1" ]] || echo "$test"
	done
}

# Two cards on one hub, which leads nowhere else.
cards=(-netdev 'hubport,id=a,hubid=0' -device 'virtio-net-pci,netdev=a,romfile='
	-netdev 'hubport,id=b,hubid=0' -device 'virtio-net-pci,netdev=b,romfile=')

# At fixed addresses QEMU translates a program once, not at each exec. On a busy machine the
# kernel's check of its timer panics.
kernel_options=(console=ttyS0 loglevel=3 panic=-1 mitigations=off cryptomgr.notests norandmaps
	no_timer_check)

# With a thread for each CPU, QEMU can miss the kernel's patching of its own code, which panics.
boot() {
	local name=$1
	mkdir "$work/$name.list"
	tests_of "$name" >"$work/$name.list/tests"
	cat "$work/userland.cpio" <(pack "$cache/$name" modules) <(pack "$work/$name.list" tests) \
		>"$work/$name.cpio"
	timeout --foreground "${BOOT_TIMEOUT:-900}" qemu-system-x86_64 -accel tcg,thread=single \
		"${cards[@]}" -smp 2 -m 1536 -display none -monitor none -serial stdio -no-reboot \
		-kernel "$cache/$name/vmlinuz" -initrd "$work/$name.cpio" \
		-append "${kernel_options[*]} PLACE=$name SECOND_CLANG=${SECOND_CLANG:-}" </dev/null
}

# Only the guest's own word is a pass.
report() {
	local name=$1 log=$work/$1.log its_passed=0 its_failed=0 tally
	sed "/^vmtest: result /d; s/^/$name: /" "$log"
	[[ -z ${RESULTS:-} ]] || sed -n 's/^vmtest: result //p' "$log" >>"$RESULTS"
	if tally=$(grep -aE '^[0-9]+ passed, [0-9]+ failed$' "$log"); then
		read -r its_passed _ its_failed _ <<<"$tally"
	fi
	if ((its_failed == 0)) && ! grep -aqx 'vmtest: the guest passed' "$log"; then
		echo "$name: FAIL the guest did not finish"
		its_failed=1
	fi
	passed=$((passed + its_passed)) failed=$((failed + its_failed))
}

tests=() names=() passed=0 failed=0
while (($#)) && [[ $1 != -- ]]; do
	tests+=("$1")
	shift
done
pack_userland "${tests[@]}" "${@:2}"

while read -r name pattern; do
	[[ $name != '#' && " ${KERNELS:-$name} " == *" $name "* ]] || continue
	names+=("$name")
	(fetch_kernel "$name" "$pattern"; boot "$name") 2>&1 | tr -d '\r' >"$work/$name.log" &
done <vmtest/kernels
wait

for name in "${names[@]}"; do
	report "$name"
done
echo "$passed passed, $failed failed"
((failed == 0 && passed > 0))
