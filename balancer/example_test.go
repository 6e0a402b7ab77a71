package balancer_test

import (
	"context"
	"fmt"

	"callgate/balancer"
)

func ExamplePool() {
	var pool balancer.Pool
	pool.Configure([]balancer.Target{
		{Name: "east", URL: "https://east.example.com", Cap: 1, State: balancer.Ready},
		{Name: "west", URL: "https://west.example.com", Cap: 1, State: balancer.Ready},
	}, nil)

	for range 3 {
		slot, err := pool.Claim(context.Background(), nil, 0)
		if err != nil {
			fmt.Println(err)
			return
		}
		defer slot.Release()
		fmt.Println(slot.Target().Name)
	}
	// Output:
	// east
	// west
	// every fleet is full
}
