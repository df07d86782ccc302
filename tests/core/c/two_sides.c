// The radio that docs/c-library.md asks for, as a socket between two processes. Alice's first message is lost.
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "fadekey.h"
#include "fk_data.h"

int set_up(uint8_t role, const uint8_t psk[32], const uint8_t *profile, size_t profile_size);
int agree(uint8_t key[FK_MAX_KEY_SIZE]);

static int sockets[2], role, sent;

void random_bytes(uint8_t *bytes, size_t size) {
    if (getentropy(bytes, size)) abort();
}

void measure(int16_t *readings, size_t count) {
    while (count--) *readings++ = (int16_t)(rand() % 4000 + rand() % 4000 - 4000 + 9 * role);
}

uint32_t channel(void) { return 0; }

uint32_t microseconds(void) { return 0; }

void radio_send(const uint8_t *message, size_t size) {
    if ((role || sent++) && write(sockets[role], message, size) < 0) abort();
}

size_t radio_receive(uint8_t *message, size_t room) {
    struct pollfd incoming = {sockets[role], POLLIN, 0};
    return poll(&incoming, 1, 300) > 0 ? (size_t)read(sockets[role], message, room) : 0;
}

int main(void) {
    uint8_t key[FK_MAX_KEY_SIZE], psk[32] = "the same 32 bytes on both sides";
    if (socketpair(AF_UNIX, SOCK_DGRAM, 0, sockets)) return 1;
    role = !fork();
    if (set_up((uint8_t)role, psk, fk_profile_data, sizeof fk_profile_data) || agree(key) != 16) return 1;
    for (int i = 0; i < 16; i++) printf("%02x", key[i]);
    printf("\n");
    return role ? 0 : wait(NULL) < 0;
}
