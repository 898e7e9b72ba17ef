# A 30 m x 20 m wood of 70 trunks. Some of its gaps are too narrow to pass.
model: {axes: 2, dt: 0.1, noise: [0.005, 0.02, 0.1]}
horizon: 20
goal: {mean: [2, 2, 0, 0, 0, 0], cov: [0.01, 0.01, 0.02, 0.02, 0.2, 0.2]}
limits:
  jerk: 15
  acceleration: 4
  velocity: 3
  workspace: {min: [0, 0], max: [30, 20]}
risk: {state: 0.001, control: 0.001}
vehicle_radius: 0.3
obstacles:
  - circle: {center: [1.2, 7.0], radius: 0.5}
  - circle: {center: [1.6, 12.1], radius: 0.3}
  - circle: {center: [1.8, 18.9], radius: 0.2}
  - circle: {center: [1.9, 4.6], radius: 0.5}
  - circle: {center: [1.9, 9.2], radius: 0.6}
  - circle: {center: [2.2, 15.0], radius: 0.4}
  - circle: {center: [3.9, 6.8], radius: 0.4}
  - circle: {center: [3.9, 18.5], radius: 0.6}
  - circle: {center: [4.8, 14.5], radius: 0.3}
  - circle: {center: [5.4, 1.1], radius: 0.6}
  - circle: {center: [6.0, 17.0], radius: 0.5}
  - circle: {center: [6.1, 6.0], radius: 0.2}
  - circle: {center: [6.2, 13.7], radius: 0.2}
  - circle: {center: [7.2, 3.2], radius: 0.2}
  - circle: {center: [7.2, 15.5], radius: 0.3}
  - circle: {center: [7.7, 10.8], radius: 0.4}
  - circle: {center: [8.3, 5.2], radius: 0.5}
  - circle: {center: [8.6, 12.4], radius: 0.3}
  - circle: {center: [9.0, 2.1], radius: 0.5}
  - circle: {center: [9.8, 8.6], radius: 0.2}
  - circle: {center: [10.2, 13.2], radius: 0.2}
  - circle: {center: [11.2, 6.6], radius: 0.4}
  - circle: {center: [11.5, 16.7], radius: 0.5}
  - circle: {center: [12.8, 6.4], radius: 0.3}
  - circle: {center: [12.8, 8.4], radius: 0.5}
  - circle: {center: [12.8, 10.3], radius: 0.4}
  - circle: {center: [13.0, 3.3], radius: 0.2}
  - circle: {center: [13.6, 15.6], radius: 0.2}
  - circle: {center: [14.2, 13.9], radius: 0.5}
  - circle: {center: [14.7, 3.8], radius: 0.2}
  - circle: {center: [14.9, 5.6], radius: 0.5}
  - circle: {center: [15.2, 7.9], radius: 0.4}
  - circle: {center: [15.2, 19.0], radius: 0.4}
  - circle: {center: [16.1, 10.9], radius: 0.5}
  - circle: {center: [16.8, 12.9], radius: 0.5}
  - circle: {center: [16.9, 1.8], radius: 0.5}
  - circle: {center: [17.4, 6.7], radius: 0.3}
  - circle: {center: [17.9, 14.7], radius: 0.5}
  - circle: {center: [18.7, 18.8], radius: 0.4}
  - circle: {center: [18.8, 1.8], radius: 0.5}
  - circle: {center: [18.9, 3.7], radius: 0.3}
  - circle: {center: [19.0, 11.7], radius: 0.6}
  - circle: {center: [19.1, 9.2], radius: 0.5}
  - circle: {center: [19.9, 5.0], radius: 0.3}
  - circle: {center: [20.6, 6.9], radius: 0.6}
  - circle: {center: [20.8, 2.9], radius: 0.3}
  - circle: {center: [20.8, 14.3], radius: 0.2}
  - circle: {center: [21.0, 17.6], radius: 0.5}
  - circle: {center: [21.1, 9.5], radius: 0.3}
  - circle: {center: [21.4, 11.4], radius: 0.3}
  - circle: {center: [22.7, 3.6], radius: 0.5}
  - circle: {center: [22.8, 16.4], radius: 0.5}
  - circle: {center: [23.0, 1.6], radius: 0.3}
  - circle: {center: [23.1, 18.8], radius: 0.4}
  - circle: {center: [23.2, 13.0], radius: 0.4}
  - circle: {center: [23.6, 7.2], radius: 0.3}
  - circle: {center: [24.6, 5.8], radius: 0.5}
  - circle: {center: [24.8, 10.7], radius: 0.4}
  - circle: {center: [25.0, 8.2], radius: 0.2}
  - circle: {center: [25.0, 18.8], radius: 0.3}
  - circle: {center: [25.1, 16.4], radius: 0.4}
  - circle: {center: [25.6, 2.8], radius: 0.3}
  - circle: {center: [25.9, 15.0], radius: 0.3}
  - circle: {center: [26.2, 5.6], radius: 0.2}
  - circle: {center: [26.3, 13.3], radius: 0.2}
  - circle: {center: [26.6, 9.5], radius: 0.6}
  - circle: {center: [27.8, 17.1], radius: 0.5}
  - circle: {center: [28.0, 10.8], radius: 0.3}
  - circle: {center: [28.4, 7.1], radius: 0.4}
  - circle: {center: [28.6, 8.8], radius: 0.3}
