module example.com/app // mine

go 1.26 // uto-stack fork apply: was 1.24

require gvisor.dev/gvisor v0.0.0-20260224225140-573d5e7127a8

require github.com/uto-stack/uto-stack v0.0.0-00010101000000-000000000000 // uto-stack fork apply

replace github.com/uto-stack/uto-stack => /home/user/.cache/uto-stack/library/d8d80f6c59970270567d5318d6662e46 // uto-stack fork apply: for v0.0.0-20260224225140-573d5e7127a8

replace gvisor.dev/gvisor => /home/user/.cache/uto-stack/gvisor/2860861996561d9f024be7e32674badd // uto-stack fork apply: for v0.0.0-20260224225140-573d5e7127a8
