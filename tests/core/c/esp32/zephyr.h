// The part of Zephyr that the example uses, on top of the stand-in for FreeRTOS.
#ifndef ZEPHYR_H
#define ZEPHYR_H

#include "esp32.h"

typedef struct {
    int64_t ticks;
} k_timeout_t;
#define K_MSEC(milliseconds) ((k_timeout_t){milliseconds})
#define K_NO_WAIT K_MSEC(0)

struct k_msgq {
    unsigned size, length;
};
#define K_MSGQ_DEFINE(name, size, length, alignment) struct k_msgq name = {size, length}

static inline int k_msgq_put(struct k_msgq *queue, const void *data, k_timeout_t timeout) {
    return xQueueSend(xQueueCreate(queue->length, queue->size), data, (TickType_t)timeout.ticks) - pdTRUE;
}

static inline int k_msgq_get(struct k_msgq *queue, void *data, k_timeout_t timeout) {
    return xQueueReceive(xQueueCreate(queue->length, queue->size), data, (TickType_t)timeout.ticks) - pdTRUE;
}

static inline int32_t k_msleep(int32_t ms) { return vTaskDelay((TickType_t)ms), 0; }
static inline int64_t k_uptime_ticks(void) { return esp_timer_get_time(); }
static inline uint64_t k_ticks_to_us_floor64(uint64_t ticks) { return ticks; }

struct device;
#define DEVICE_DT_GET(node) NULL
static inline bool device_is_ready(const struct device *device) { return !device; }

static inline int entropy_get_entropy(const struct device *device, uint8_t *buffer, uint16_t length) {
    return esp_fill_random(buffer, length), device != NULL;
}

#endif
