/ip firewall address-list
remove [find list=a]
add address=192.0.2.0/24 comment="a \" b" \
    list=a disabled=no
:do { add address=198.51.100.1 list=b } on-error={}
