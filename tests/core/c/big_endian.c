// The `native` board as a program for 32-bit PowerPC Linux, with no C library: the serial line is its standard streams.
// A request is FK_SEED_SIZE random bytes, a size and that many bytes. An answer is the count of random bytes that it
// used, a size and that many bytes.
#include "fk_host.h" // ports/fk_host.c, under a name that is not compiled by itself

enum { EXIT = 1, READ = 3, WRITE = 4 };

static long call(long number, long first, void *second, long third) {
    register long r0 __asm__("r0") = number, r3 __asm__("r3") = first;
    register long r4 __asm__("r4") = (long)second, r5 __asm__("r5") = third;
    __asm__ volatile("sc"
                     : "+r"(r0), "+r"(r3), "+r"(r4), "+r"(r5)
                     :
                     : "memory", "cr0", "ctr", "xer", "r6", "r7", "r8", "r9", "r10", "r11", "r12");
    return r3;
}

static void take(uint8_t *bytes, size_t size) {
    for (; size; size--) {
        if (call(READ, 0, bytes++, 1) != 1) call(EXIT, 0, NULL, 0);
    }
}

static fk_host host;
static fk_server server;

void _start(void) {
    const uint16_t one = 1;
    if (*(const uint8_t *)&one) call(EXIT, 1, NULL, 0); // little-endian, so this would show nothing
    for (size_t i = 0; i < sizeof host.flash; i++) host.flash[i] = 0xff;
    fk_server_init(&server, &host);
    for (uint8_t size, request[255], answer[2 + 255];; host.random_used = 0) {
        take(host.random, sizeof host.random);
        take(&size, 1);
        take(request, size);
        answer[1] = (uint8_t)fk_host_take(answer + 2, &server, request, size);
        answer[0] = (uint8_t)host.random_used;
        call(WRITE, 1, answer, 2 + answer[1]);
    }
}
